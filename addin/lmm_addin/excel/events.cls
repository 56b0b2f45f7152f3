Option Explicit

Private WithEvents lmmExcel As Application
Private lmmDeferred As String ' The names of workbooks that wait to be activated, each between bars.

Private Sub Workbook_Open()
    Dim book As Object
    Set lmmExcel = Application
    For Each book In Application.Workbooks
        LmmOpened book
    Next book
End Sub

' Calls on a workbook fail in this event while it is leaving Protected View.
Private Sub lmmExcel_WorkbookOpen(ByVal Wb As Workbook)
    If LmmHasProtectedViews() Then
        lmmDeferred = lmmDeferred & "|" & Wb.Name & "|"
    Else
        LmmOpened Wb
    End If
End Sub

Private Sub lmmExcel_WorkbookActivate(ByVal Wb As Workbook)
    If InStr(lmmDeferred, "|" & Wb.Name & "|") = 0 Then Exit Sub
    lmmDeferred = Replace(lmmDeferred, "|" & Wb.Name & "|", "")
    LmmOpened Wb
End Sub
