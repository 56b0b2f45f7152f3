Option Explicit

Private WithEvents lmmExcel As Application

Private Sub Workbook_Open()
    Dim book As Object
    Set lmmExcel = Application
    For Each book In Application.Workbooks
        LmmOpened book
    Next book
End Sub

Private Sub lmmExcel_WorkbookOpen(ByVal Wb As Workbook)
    LmmOpened Wb
End Sub
